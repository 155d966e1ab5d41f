"""aioice's agent, driven as ice-side.mjs is. Arguments: its role, and a STUN server's address."""
import asyncio
import json
import sys

import aioice


async def run(role, server):
    agent = aioice.Connection(
        ice_controlling=role == "controlling", stun_server=(server, 3478), use_ipv6=False
    )
    await agent.gather_candidates()
    lines = [f"ice-ufrag:{agent.local_username}", f"ice-pwd:{agent.local_password}"]
    lines += [f"candidate:{candidate.to_sdp()}" for candidate in agent.local_candidates]
    print("ice", json.dumps(lines), flush=True)

    for line in json.loads(await asyncio.to_thread(sys.stdin.readline)):
        name, value = line.split(":", 1)
        if name == "ice-ufrag":
            agent.remote_username = value
        elif name == "ice-pwd":
            agent.remote_password = value
        elif name == "candidate":
            await agent.add_remote_candidate(aioice.Candidate.from_sdp(value))
    await agent.add_remote_candidate(None)
    await agent.connect()
    while True:
        await agent.send(await agent.recv())


asyncio.run(run(*sys.argv[1:]))
