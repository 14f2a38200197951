# SPDX-License-Identifier: MIT
"""At 100 Hz: finds the green marker in the camera's frame, and leads the cart to it."""

import numpy as np
import psmu

HZ = 100
PIXELS_PER_METRE = 200
METRES_PER_SECOND = 0.4
# The marker is 20 rows high, so it is enough to look at one in 16.
ROW_STEP = 16


def main() -> None:
    with psmu.Member("policy") as member:
        frame = member.input("frame")
        target = member.output("target", "f8", unit="m")
        position = 0.0
        for _ in member.ticks(hz=HZ):
            with frame.view() as pixels:
                rows = pixels[::ROW_STEP]
                columns = np.nonzero((rows[..., 0] < 30) & (rows[..., 1] > 150))[1]
                middle = (pixels.shape[1] - 1) / 2
            if columns.size:
                goal = (float(columns.mean()) - middle) / PIXELS_PER_METRE
                step = METRES_PER_SECOND / HZ
                position += min(max(goal - position, -step), step)
            target.write(position)


if __name__ == "__main__":
    main()
