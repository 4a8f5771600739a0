"""What is done with solves: paths over alpha, the choice of alpha, debiasing, streams."""
