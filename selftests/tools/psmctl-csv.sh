#!/bin/bash
# SPDX-License-Identifier: MIT
# psmctl watch --csv.
#
# The texts in single quotes are for jq, awk or another shell, and "check" calls some functions.
# shellcheck disable=SC2016,SC2317

# shellcheck source=selftests/tools/stage.sh
. "$(dirname "$0")/stage.sh"

fixture=typed

# piped SCENE TICKS [OPTION...]: as "follow", but the output cannot be written anew.
piped()
{
	timeout 60 "$psmctl" watch --csv "${@:3}" -- "$typed" "$1" robot "$2" 2>err 9>&- | cat >out
	status=${PIPESTATUS[0]}
}

follow watch robot 4 --csv -v 'state.*' -v 'arm.q[3]' -v 'arm.joint[1]' -v arm.note -v force
check "a column for each leaf, empty while absent" printed <<'END'
tick,time,state.x,state.theta,arm.q[3],arm.joint[1].code,arm.joint[1].torque,arm.joint[1].ok,arm.note,force
0,0,0,0,0.1,-2,inf,1,"'=1,""2""",-1.5
1,0.0025,1,0.1,0.30000000000000004,-2,inf,1,"'=1,""2""",-1.5
2,0.005,2,0.2,,,,,,-1.5
3,0.0075,3,0.3,0.7000000000000001,-2,inf,1,"'=1,""2""",-1.5
END

# The second is started once the first has declared its variable.
for order in "plant controller" "controller plant"; do
	# shellcheck disable=SC2086 # two words
	timeout 60 "$psmctl" watch --csv -- sh -c '"$0" "$2" rig 2 &
		until "$1" show rig 2>/dev/null | grep -q "^state "; do sleep 0.05; done
		"$0" "$3" rig 2; wait' "$typed" "$psmctl" $order 2>err 9>&- | cat >out
	check "founders that start as $order" printed <<-END
		tick,time,force,state.x,state.theta
		0,0,0,0,0
		1,0.0025,0,1,0.1
	END
done

start plant rig '/state +var'
aside ports watch --csv rig -v state.x -v gain -v force
await grep -q "so far there is no variable 'state.x'" ports.err
"$typed" ports rig 9>&- &
await test -s ports.out
ctl set rig gain=3
ctl step 2 rig
ctl kill rig
rejoin ports
stop_all
check "a member with ports, and a parameter that is set" printed <<END
tick,time,state.x,gain,force
0,0,0,0,-0
1,0.0025,1,3,-3
2,0.005,2,3,-3
END

native || finish

follow watch slow 6 --csv
check "idle ticks have rows, also at the end" printed <<END
tick,time,pulse,state.x,state.theta
0,0,present,0,0
1,0.0025,,0,0
2,0.005,,0,0
3,0.0075,present,3,0.3
4,0.01,,3,0.3
5,0.0125,,3,0.3
END
follow watch slow 6 --csv -n 2
check "and count" test "$(cut -d, -f1 out | xargs)" = "tick 0 1"
follow watch hibernation 1000000000001 --csv
check "but not a million million of them" test "$(wc -l <out) $(tail -n 1 out)" = "100003 1000000000000,2500000000"
check "which is said" ended 0 err "only the first 100000 get rows"

follow watch odd-names 1 --csv
check "names stay text, in valid UTF-8" printed <<'END'
tick,time,'@odd.a.b,'@odd.c[1],"'@odd.""d,""","'@odd.e\x1b
",'@odd.\xff,'@odd.*,'@odd.c1,time~1
0,0,0,1,2,3,4,5,6,0
END
follow watch containers 2 --csv -v seen -v queue -v box
check "a container is one cell of JSON" printed <<'END'
tick,time,seen,queue,box.x,box.theta
0,0,"[9]","[{""x"":0,""theta"":0}]",,
1,0.0025,"[8,9]","[{""x"":0,""theta"":0},{""x"":1,""theta"":0.1}]",1,0.1
END
ctl watch --csv -o table -n 2 -v pair -v reals -v text -v queue -- "$flow" kinds a free
mv table out
check "values without a layout" printed <<'END'
tick,time,pair[0],pair[1],reals[0],reals[1],reals[2],text,queue
0,0,-1,2,0.1,0.30000000000000004,-inf,"hi
","[]"
1,0,-1,2,0.1,0.30000000000000004,-inf,"hi
","[1]"
END
ctl watch --csv -o table -- "$flow" churn a free
check "variables that come and go" test "$(xargs <table)" = "tick,time,local,local~1 0,0,, 1,0,1,1 2,0,, 3,0,3,3 4,0,,"

with_state='tick,time,first,state.x,state.theta
0,0,"a
b,",,
1,0.0025,"a
b,",,
2,0.005,"a
b,",2,0.2'
follow watch late 3 --csv
check "a file gets the columns of a late variable" printed <<<"$with_state"
ctl watch --csv -- "$typed" late robot 3
check "also as standard output" printed <<<"$with_state"
piped late 3 -v first -v state
check "a pipe gets them if they are named" printed <<<"$with_state"
piped late 3
check "and otherwise a warning" ended 0 err "tick 2: 'state' or its layout has come too late"
check "with rows that fit the header" test "$(sed -n '1p; $p' out | xargs -d '\n')" = 'tick,time,first b,"'
piped late 2 -v first -v state
check "rows are not lost to a pattern that never fits" ended 3 out $'tick,time,first\n0,0,'
TMPDIR=no/such piped late 3 -v state
check "they wait in TMPDIR" ended 1 err "cannot make a file in no/such"

"$typed" late-controller rig >/dev/null 9>&- &
start plant rig "$held"
aside file watch --csv rig
mkfifo pipe
cat pipe >from-pipe 9>&- &
aside pipe watch --csv -o pipe rig
await test -s file.out -a -s from-pipe
ctl step 2 rig
ctl kill rig
rejoin pipe
rejoin file
stop_all
check "a layout that comes late adds its columns" ended 0 out $'state,state.x,state.theta\n0,0,0,"<00 '
check "from its tick on" test "$(cut -d, -f1,5,6 out | xargs)" = "tick,state.x,state.theta 0,, 1,, 2,2,0.2"
check "and the bytes go on in a pipe" grep -q '^2,0.005,0,"<00 00 00 00 00 00 00 40 9a ' from-pipe
finish
