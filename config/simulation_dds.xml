<?xml version="1.0" encoding="UTF-8"?>
<!-- Fast DDS settings of a simulated flight. Its nodes ignore multicast, so another terminal finds
     them only when they announce themselves: by default every 3 s, and `ros2 param` waits for 1. -->
<profiles xmlns="http://www.eprosima.com">
  <participant profile_name="simulation" is_default_profile="true">
    <rtps>
      <builtin>
        <discovery_config>
          <leaseAnnouncement>
            <sec>0</sec>
            <nanosec>250000000</nanosec>
          </leaseAnnouncement>
        </discovery_config>
      </builtin>
    </rtps>
  </participant>
</profiles>
