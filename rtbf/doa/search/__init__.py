"""The grid search and the fit of plane waves, on which the compiled finder rests."""
