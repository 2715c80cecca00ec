"""The error-state Kalman filter's buffers and algebra, in C. Its policy is in `estimation/`."""
