"""The stages that follow the choice of alpha, and the stepwise selection that they share."""
