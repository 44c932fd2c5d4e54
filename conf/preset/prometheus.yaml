# Prometheus's points, each stamped at the end of its window, in a table that some other tool has written.
holds: demands
stamped: end
