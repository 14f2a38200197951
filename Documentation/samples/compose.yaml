# SPDX-License-Identifier: MIT
# sample: compose
x-member: &member
  image: my-rig
  network_mode: none
  environment: {PSM_SOCKET_DIR: /run/psm}
  volumes: ["sockets:/run/psm"]

services:
  plant: {<<: *member, command: [plant]}
  controller: {<<: *member, command: [controller]}
  psmctl: {<<: *member, entrypoint: [psmctl], profiles: [tools]}

volumes:
  sockets:
