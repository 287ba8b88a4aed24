"""The work of `RobustVAR`, on arrays. `estimation` makes a `FittedVar`, and the other modules read one."""
