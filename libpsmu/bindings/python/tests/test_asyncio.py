# SPDX-License-Identifier: MIT
"""Members in an event loop."""

import asyncio
import errno

import psmu
import pytest
from helpers import FRAME, fails


def run(*coroutines):
    async def gather():
        return await asyncio.gather(*coroutines, return_exceptions=True)

    results = asyncio.run(gather())
    for result in results:
        if isinstance(result, BaseException):
            raise result
    return results


async def count(rig, gate=None, outputs=("x",)):
    async with rig.member("writer") as m:
        ports = [m.output(name, int) for name in outputs]
        async for tick in m.ticks():
            if gate:
                await gate.acquire()
            for port in ports:
                port.write(tick)


async def collect(rig, name="reader"):
    async with rig.member(name) as m:
        x = m.input("x")
        return [await x.read_async() async for _ in m.ticks()]


async def cancel(awaitable):
    with pytest.raises(TimeoutError):
        await asyncio.wait_for(awaitable, 0.02)


def test_several_members_share_one_loop(rig):
    rig.set("a", "b", "writer", ticks=50)
    assert run(collect(rig, "a"), count(rig), collect(rig, "b"))[::2] == [list(range(50))] * 2


def test_the_loop_runs_while_a_member_waits_for_a_process(rig):
    async def start_writer():
        await asyncio.sleep(0.02)
        return await asyncio.to_thread(rig.count)

    rig.set("reader", "writer", ticks=3, period=0.005)
    assert run(collect(rig), start_writer()) == [[0, 1, 2], None]


def test_a_member_that_never_waits_lets_other_tasks_run(rig):
    async def main():
        async with rig.member() as m:
            asyncio.get_running_loop().call_later(0.01, m.stop)
            return [tick async for tick in m.ticks()]

    assert run(main())[0][0] == 0


def test_views_and_presence_can_be_awaited(rig):
    async def write():
        async with rig.member("writer") as m:
            frame = m.output("frame", "u1", shape=FRAME, one_tick=True)
            async for tick in m.ticks():
                await asyncio.sleep(0.005)
                if tick:
                    async with frame.view() as a:
                        a[...] = tick

    async def read():
        seen = []
        async with rig.member("reader") as m:
            frame = m.input("frame")
            async for tick in m.ticks():
                if tick == 2 or await frame.present_async():
                    async with frame.view() as a:
                        seen.append(a.max())
        return seen

    rig.set("reader", "writer", ticks=3)
    assert run(read(), write())[0] == [1, 2]


def test_tasks_take_turns_on_one_member(rig):
    async def read():
        async with rig.member("reader") as m:
            ports = m.input("y"), m.input("x")
            async for _ in m.ticks():
                reads = asyncio.gather(*(port.read_async() for port in ports))
                await asyncio.sleep(0.005)
                with fails(errno.EBUSY):
                    ports[1].read()
                gate.release()
                assert await reads == [m.tick] * 2
            return m.tick

    rig.set("reader", "writer", ticks=2)
    gate = asyncio.Semaphore(0)
    assert run(read(), count(rig, gate, "xy"))[0] == 1


def test_a_cancelled_wait_loses_nothing(rig):
    async def read():
        async with rig.member("reader") as m:
            x, ticks = m.input("x"), m.ticks()
            await cancel(anext(ticks))
            writer = asyncio.create_task(count(rig, gate))
            assert await anext(ticks) == 0
            await cancel(x.read_async())
            gate.release()
            assert await anext(ticks) == 1
            await cancel(anext(ticks))
            gate.release(), gate.release()
            assert await x.read_async() == await anext(ticks) == 2
            assert await anext(ticks) == 3
            await cancel(x.read_async())
            gate.release()
        await writer
        return m.closed

    rig.set("reader", "writer", ticks=4)
    gate = asyncio.Semaphore(0)
    assert run(read()) == [True]


def test_cancelling_a_members_task_fails_the_run(rig):
    async def main():
        reader = asyncio.create_task(collect(rig))
        async with rig.member("writer") as m:
            m.output("x")
            async for _ in m.ticks():
                reader.cancel()

    rig.set("reader", "writer")
    with fails(errno.ECONNABORTED, "'reader'.*CancelledError"):
        run(main())


def test_closing_wakes_a_task_that_waits(rig):
    async def read():
        async with rig.member("reader") as m:
            x = m.input("x")
            await anext(m.ticks())
            task = asyncio.create_task(x.read_async())
            await asyncio.sleep(0.01)
            gate.release()
        with fails(errno.EBADF):
            await task

    rig.set("reader", "writer", ticks=1)
    gate = asyncio.Semaphore(0)
    assert run(read(), count(rig, gate)) == [None, None]


def test_a_blocking_read_of_a_member_in_the_same_loop_is_an_error(rig):
    async def read():
        async with rig.member("reader") as m:
            x = m.input("x")
            await anext(m.ticks())
            with fails(errno.EDEADLK, "read_async"):
                x.read()
            gate.release()
            return await x.read_async()

    rig.set("reader", "writer", ticks=1)
    gate = asyncio.Semaphore(0)
    assert run(read(), count(rig, gate))[0] == 0


def test_an_observer_waits_for_its_domain_in_the_loop(rig):
    async def watch():
        async with psmu.Member("viewer", domain=rig.domain, observer=True) as m:
            x = m.input("x")
            async for tick in m.ticks():
                psmu.Control(rig.domain).kill()
                return await x.read_async() - tick

    rig.set("writer", period=0.001)
    assert run(watch(), count(rig))[0] == 0


def test_a_cancelled_pop_takes_nothing(rig):
    async def side(name, method):
        async with rig.join(name) as domain:
            fifo = domain.declare("fifo", psmu.Fifo, int, capacity=1)
            keys = domain.declare("keys", psmu.Set, int, capacity=1)
            domain.predict(fifo, method, psmu.MANY)
            assert await domain.link_async()
            if method == "push":
                await gate.acquire()
                await fifo.push_async(1)
                await gate.acquire()
                domain.predict(keys, "insert")
                return await domain.pause_async(), keys.insert(3), await fifo.push_async(2)
            await cancel(fifo.pop_async())
            gate.release(), gate.release()
            assert await domain.pause_async()
            return await keys.lookup_async(3), await fifo.pop_async(), await fifo.pop_async()

    rig.set("a", "b", ticks=2)
    gate = asyncio.Semaphore(0)
    assert run(side("a", "pop"), side("b", "push"))[0] == (3, 1, 2)


def test_a_cancelled_lookup_can_be_left(rig):
    async def side(name):
        async with rig.join(name) as domain:
            keys = domain.declare("keys", psmu.Set, int, capacity=1)
            if name == "b":
                domain.predict(keys, "insert")
            await domain.link_async()
            if name == "b":
                await gate.acquire()
                return keys.insert(3)
            await cancel(keys.lookup_async(3))
            gate.release()
            return await keys.count_async(), await domain.sleep_async(5)

    rig.set("a", "b", ticks=1)
    gate = asyncio.Semaphore(0)
    assert run(side("a"), side("b"))[0] == (1, False)


def test_a_control_steps_members_of_its_own_loop(rig):
    async def drive():
        with psmu.Control(rig.domain) as control:
            assert await control.wait_async() and await control.step_async(2)
            value = control.get("x")
            control.kill()
            return value

    rig.set("writer", clock="stepped")
    assert run(count(rig), drive())[1] == 2
