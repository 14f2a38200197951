# SPDX-License-Identifier: MIT
# make puts this beside the members, in BUILD/libexec/cartpole. Under mpirun it takes two ranks.
period: 1ms
duration: 6s
members:
  plant:      {run: ./plant cartpole.xml}
  camera:     {run: ./camera}
  controller: {run: ./controller, node: 1}
  policy:     {run: ../../python3 policy.py, node: 1}
