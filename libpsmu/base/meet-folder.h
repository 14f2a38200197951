/* SPDX-License-Identifier: MIT */
/* A meeting's socket as a file in a folder. Only base/meet.c uses this. */
#ifndef PSMU_BASE_MEET_FOLDER_H
#define PSMU_BASE_MEET_FOLDER_H

#include "base/meet-trust.h"

/* These return 0, or an error as meet_listen() and meet_connect() do. */
int folder_listen(const struct meeting *meeting, int socket);
int folder_connect(const struct meeting *meeting, u64 hash, int socket);

int meet_stranger_error(const struct meeting *meeting);
int meet_absence_error(const struct meeting *meeting);
u64 meet_hash(const struct meeting *meeting);

#endif /* PSMU_BASE_MEET_FOLDER_H */
