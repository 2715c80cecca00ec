# The wire layout of /tf.

geometry_msgs/TransformStamped[] transforms
