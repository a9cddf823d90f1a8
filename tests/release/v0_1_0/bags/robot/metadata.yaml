rosbag2_bagfile_information:
  version: 8
  storage_identifier: mcap
  starting_time:
    nanoseconds_since_epoch: 1798198180333582452
  duration:
    nanoseconds: 4092509873
  message_count: 51
  topics_with_message_count:
  - topic_metadata:
      name: /left/run
      type: stampc_ros/msg/RunInfo
      serialization_format: cdr
      offered_qos_profiles: "- history: 1\n  depth: 100\n  reliability: 1\n  durability:\
        \ 1\n  deadline:\n    sec: 9223372036\n    nsec: 854775807\n  lifespan:\n\
        \    sec: 9223372036\n    nsec: 854775807\n  liveliness: 1\n  liveliness_lease_duration:\n\
        \    sec: 9223372036\n    nsec: 854775807\n  avoid_ros_namespace_conventions:\
        \ false"
      type_description_hash: RIHS01_b1fad4977ca1b899c0b0d2ad7eba138d159f96378fa2c9a059a6424b3e2f7101
    message_count: 1
  - topic_metadata:
      name: /left/state
      type: stampc_ros/msg/State
      serialization_format: cdr
      offered_qos_profiles: "- history: 1\n  depth: 100\n  reliability: 1\n  durability:\
        \ 1\n  deadline:\n    sec: 9223372036\n    nsec: 854775807\n  lifespan:\n\
        \    sec: 9223372036\n    nsec: 854775807\n  liveliness: 1\n  liveliness_lease_duration:\n\
        \    sec: 9223372036\n    nsec: 854775807\n  avoid_ros_namespace_conventions:\
        \ false"
      type_description_hash: RIHS01_a92391bc251f800eaad4cfde6a5e21b6bb9cb2a2e026a93243c369797a18441d
    message_count: 0
  - topic_metadata:
      name: /left/truth
      type: stampc_ros/msg/Truth
      serialization_format: cdr
      offered_qos_profiles: "- history: 1\n  depth: 100\n  reliability: 1\n  durability:\
        \ 1\n  deadline:\n    sec: 9223372036\n    nsec: 854775807\n  lifespan:\n\
        \    sec: 9223372036\n    nsec: 854775807\n  liveliness: 1\n  liveliness_lease_duration:\n\
        \    sec: 9223372036\n    nsec: 854775807\n  avoid_ros_namespace_conventions:\
        \ false"
      type_description_hash: RIHS01_15431b3e8f608acc70caaf9b13b09b712ecd345b831977c14893cdf97afa0d64
    message_count: 0
  - topic_metadata:
      name: /left/plan
      type: stampc_ros/msg/InputSequence
      serialization_format: cdr
      offered_qos_profiles: "- history: 1\n  depth: 100\n  reliability: 1\n  durability:\
        \ 1\n  deadline:\n    sec: 9223372036\n    nsec: 854775807\n  lifespan:\n\
        \    sec: 9223372036\n    nsec: 854775807\n  liveliness: 1\n  liveliness_lease_duration:\n\
        \    sec: 9223372036\n    nsec: 854775807\n  avoid_ros_namespace_conventions:\
        \ false"
      type_description_hash: RIHS01_8580e807f002eaa715aa8d66270f2df9f0af4ad5cbb827bc933637e682ab0339
    message_count: 4
  - topic_metadata:
      name: /left/trigger
      type: stampc_ros/msg/Trigger
      serialization_format: cdr
      offered_qos_profiles: "- history: 1\n  depth: 100\n  reliability: 1\n  durability:\
        \ 1\n  deadline:\n    sec: 9223372036\n    nsec: 854775807\n  lifespan:\n\
        \    sec: 9223372036\n    nsec: 854775807\n  liveliness: 1\n  liveliness_lease_duration:\n\
        \    sec: 9223372036\n    nsec: 854775807\n  avoid_ros_namespace_conventions:\
        \ false"
      type_description_hash: RIHS01_a8bed189af94eaba0547e9897b204533c8ea8d3eee7e12bbb5617e4b1ea56ac0
    message_count: 4
  - topic_metadata:
      name: /left/applied
      type: stampc_ros/msg/AppliedInput
      serialization_format: cdr
      offered_qos_profiles: "- history: 1\n  depth: 100\n  reliability: 1\n  durability:\
        \ 1\n  deadline:\n    sec: 9223372036\n    nsec: 854775807\n  lifespan:\n\
        \    sec: 9223372036\n    nsec: 854775807\n  liveliness: 1\n  liveliness_lease_duration:\n\
        \    sec: 9223372036\n    nsec: 854775807\n  avoid_ros_namespace_conventions:\
        \ false"
      type_description_hash: RIHS01_40b9c1993dcee9ea2edf4e8d32eb9ef265c0aea9550e9a61d7fd52225f13da54
    message_count: 42
  - topic_metadata:
      name: /left/events
      type: stampc_ros/msg/Event
      serialization_format: cdr
      offered_qos_profiles: "- history: 1\n  depth: 100\n  reliability: 1\n  durability:\
        \ 1\n  deadline:\n    sec: 9223372036\n    nsec: 854775807\n  lifespan:\n\
        \    sec: 9223372036\n    nsec: 854775807\n  liveliness: 1\n  liveliness_lease_duration:\n\
        \    sec: 9223372036\n    nsec: 854775807\n  avoid_ros_namespace_conventions:\
        \ false"
      type_description_hash: RIHS01_d0eea36c6df6b91aec496ca76f0461238aaaed40ad25957d3d972f2d8d5148d2
    message_count: 0
  - topic_metadata:
      name: /left/target
      type: stampc_ros/msg/Target
      serialization_format: cdr
      offered_qos_profiles: "- history: 1\n  depth: 100\n  reliability: 1\n  durability:\
        \ 2\n  deadline:\n    sec: 9223372036\n    nsec: 854775807\n  lifespan:\n\
        \    sec: 9223372036\n    nsec: 854775807\n  liveliness: 1\n  liveliness_lease_duration:\n\
        \    sec: 9223372036\n    nsec: 854775807\n  avoid_ros_namespace_conventions:\
        \ false"
      type_description_hash: RIHS01_bce006c231cd35cd77456fd06bba1d0b6302d1d8a9dbf989dbc03908d2c09ca9
    message_count: 0
  compression_format: ''
  compression_mode: ''
  relative_file_paths:
  - robot_0.mcap
  files:
  - path: robot_0.mcap
    starting_time:
      nanoseconds_since_epoch: 1798198180333582452
    duration:
      nanoseconds: 4092509873
    message_count: 51
  custom_data: null
  ros_distro: ''
