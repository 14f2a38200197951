/* SPDX-License-Identifier: MIT */
/* Structs of each sort that the macros take, with their layouts. This is pedantic C11. */
#ifndef SELFTESTS_LAYOUT_STRUCTS_H
#define SELFTESTS_LAYOUT_STRUCTS_H

#include <psmu/layout.h>

enum mode {
	MODE_BACK = -1,
	MODE_STOP
};

enum __attribute__((packed)) gear {
	GEAR_TOP = 200
};

struct scalars {
	bool flag;
	char letter;
	signed char i8;
	unsigned char u8;
	short i16;
	unsigned short u16;
	int i32;
	unsigned int u32;
	long word;
	size_t size;
	long long i64;
	unsigned long long u64;
	float f32;
	double f64;
	enum mode mode;
	enum gear gear;
	const int32_t constant;
	volatile double changing;
};

PSMU_LAYOUT(scalars_layout, struct scalars, flag, letter, i8, u8, i16, u16, i32, u32, word, size,
	    i64, u64, f32, f64, mode, gear, constant, changing);

struct arrays {
	char name[5];
	char lines[2][3][7];
	uint8_t bytes[4];
	float one[1];
	const double matrix[3][4];
	int16_t deep[2][1][3][1][2][1][1][4];
};

PSMU_LAYOUT(arrays_layout, struct arrays, name, lines, bytes, one, (matrix, "kg m^2"), deep);

/* Has padding after @on and at its end, in 32-bit programs too. */
struct joint {
	bool on;
	float angle;
	int16_t turns;
};

PSMU_LAYOUT(joint_layout, struct joint, on, (angle, "rad"), turns);

struct arm {
	char name[6];
	struct joint base;
	struct joint joints[2][2];
	float q[3];
};

PSMU_LAYOUT(arm_layout, struct arm, name, (base, &joint_layout), (joints, &joint_layout),
	    (q, "rad"));

struct __attribute__((packed)) packed {
	uint8_t tag;
	double value;
	struct joint joint;
	uint16_t sums[2];
};

PSMU_LAYOUT(packed_layout, struct packed, tag, value, (joint, &joint_layout), sums);

#pragma pack(push, 2)
struct half_packed {
	uint8_t tag;
	double value;
};
#pragma pack(pop)

PSMU_LAYOUT(half_packed_layout, struct half_packed, tag, value);

struct __attribute__((aligned(128))) spaced {
	uint8_t tag;
	_Alignas(32) float vector[4];
	double last;
};

PSMU_LAYOUT(spaced_layout, struct spaced, tag, vector, last);

#define FOUR(p) p##0, p##1, p##2, p##3
#define SIXTEEN(p) FOUR(p##0), FOUR(p##1), FOUR(p##2), FOUR(p##3)
#define SIXTY_FOUR(p) SIXTEEN(p##0), SIXTEEN(p##1), SIXTEEN(p##2), SIXTEEN(p##3)
#define WIDE_MEMBERS SIXTY_FOUR(a), SIXTY_FOUR(b), SIXTY_FOUR(c), SIXTY_FOUR(d)

struct wide {
	int32_t WIDE_MEMBERS;
};

PSMU_LAYOUT(wide_layout, struct wide, WIDE_MEMBERS);

PSMU_ARRAY_LAYOUT(torques_layout, double[7], "N m");
PSMU_ARRAY_LAYOUT(frame_layout, uint8_t[4][6][3]);
PSMU_ARRAY_LAYOUT(line_layout, char[8]);
PSMU_ARRAY_LAYOUT(joints_layout, struct joint[5], &joint_layout);
PSMU_ARRAY_LAYOUT(speed_layout, double, "m/s");

#endif /* SELFTESTS_LAYOUT_STRUCTS_H */
