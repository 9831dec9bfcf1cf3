"""The Gaussian posterior of linear targets, given each draw of the hyperparameters.

Solving at every draw would cost thousands of factorisations. The exact moments (`one_draw`) are found at a few
anchor draws (`anchors`) and interpolated, with anchors added until the answer stops changing (`conditional`). The
overall scale and `sigma_beta` need no factorisation (`coefficients`), so they are exact at every draw.
"""
