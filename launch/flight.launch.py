"""Starts the processes that `mav-nmpc fly` starts, and RViz if asked."""

import sys

from launch.actions import DeclareLaunchArgument, OpaqueFunction, Shutdown
from launch_ros.actions import Node

from launch import LaunchContext, LaunchDescription
from mav_nmpc.cli.arguments import check_launch_line
from mav_nmpc.ros.launching.launch_arguments import ARGUMENTS, processes_for

# After Ctrl-C the vehicle lands, and idles until it is disarmed. A second Ctrl-C exits at once.
LANDING_TIME_S = "3600"


def nodes(context: LaunchContext) -> list[Node]:
    check_launch_line(sys.argv, ARGUMENTS)
    return [
        Node(
            package=process.package,
            executable=process.executable,
            namespace=f"/{process.namespace}",
            arguments=process.arguments,
            parameters=[*filter(None, (process.params_file, dict(process.parameters)))],
            additional_env=process.environment or None,
            output="screen",
            sigterm_timeout=LANDING_TIME_S,
            on_exit=[Shutdown()] if process.essential else None,
        )
        for process in processes_for(context.launch_configurations)
    ]


def generate_launch_description() -> LaunchDescription:
    declared = [
        DeclareLaunchArgument(name, default_value=default, description=description)
        for name, (default, description) in ARGUMENTS.items()
    ]
    return LaunchDescription([*declared, OpaqueFunction(function=nodes)])
