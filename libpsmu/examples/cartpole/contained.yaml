# SPDX-License-Identifier: MIT
# cartpole.yaml, with each member in user, network, IPC, PID and mount namespaces of its own.
period: 1ms
duration: 6s
members:
  plant:      {run: unshare -rnipf --mount-proc ./plant cartpole.xml}
  camera:     {run: unshare -rnipf --mount-proc ./camera}
  controller: {run: unshare -rnipf --mount-proc ./controller}
  policy:     {run: unshare -rnipf --mount-proc ../../python3 policy.py}
