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
      <!-- Fast DDS 3.2 can crash while it looks up the types of a node that it has just found.
           ROS matches topics by the names of their types, and needs no look-up. -->
      <propertiesPolicy>
        <properties>
          <property>
            <name>fastdds.type_propagation</name>
            <value>registration_only</value>
          </property>
        </properties>
      </propertiesPolicy>
    </rtps>
  </participant>
</profiles>
