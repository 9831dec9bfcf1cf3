# Writes the files beside it, which only R can make. Run `Rscript write.R` here, with haven and sf installed.
library(haven)
library(sf)

towns <- data.frame(
  town = c("Zürich", "Köln", NA, "Bern"),
  rooms = c(3L, NA, 5L, 2L),
  price = c(1.5, 0, NA, -2.25),
  coast = c(TRUE, FALSE, NA, TRUE),
  kind = factor(c("villa", NA, "flat", "villa"), levels = c("villa", "flat")),
  sold = as.Date(c("2020-01-31", NA, "2021-06-01", "1969-12-31"))
)
saveRDS(towns, "towns.rds")
note <- "not a table"
save(towns, note, file = "towns.RData")
others <- towns
save(towns, others, file = "two.RData")
write.table(cbind(towns, lat = "40°1'2\" N, or so"), "towns.txt")
suppressWarnings(write_sas(towns[1:3], "towns.sas7bdat"))

survey <- tibble::tibble(
  side = labelled(c(0, 1, 1, NA), c(Old = 0, New = 1)),
  age = labelled_spss(c(31L, 999L, -9L, 47L), c(Refused = -9L), na_values = 999L)
)
saveRDS(survey, "survey.rds")

ring <- function(left, side) cbind(left + side * c(0, 1, 1, 0, 0), left + side * c(0, 0, 1, 1, 0))
shapes <- st_sfc(
  st_polygon(list(ring(0, 4), ring(1, 1))),
  st_multipolygon(list(list(ring(10, 1)), list(ring(20, 2)))),
  st_point(c(7, 8)),
  st_point(),
  crs = 32618
)
saveRDS(st_sf(id = 1:4, geom = shapes), "shapes.rds")
