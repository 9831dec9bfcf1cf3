"""Each kind of spatial covariance, with the algebra that suits it. All are a `structure.Structure`.

| Covariance | Solver |
|---|---|
| A Gaussian process, exactly | `dense` |
| A Gaussian process on many units | `vecchia` |
| An intrinsic autoregression on a graph | `icar` |
| Random intercepts, or independent errors | `grouped` |

`choice` picks between the first two.
"""
