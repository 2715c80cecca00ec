"""The errors of real sensors beyond white noise, drawn anew for each flight.

The constants are fitted so that `benchmarks/sensor_realism.py` gives the same statistics for these
sensors as for 34 flights of a Crazyflie under Vicon. Each comment names the statistic that decides
its constant, or says that the constant is assumed. `scale` is `simulator.sensor_errors` throughout.
"""
