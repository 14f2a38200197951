# SPDX-License-Identifier: MIT
"""What tools/bench/run and tactics are made of."""
