# SPDX-License-Identifier: MIT
period: 100ms
ticks: 31
members:
  plant:      {run: ./plant}
  controller: {run: python3 controller.py}
