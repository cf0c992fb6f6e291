"""`dispatch split` and `dispatch agent`, against a Mosquitto with the set-up that split wrote."""

import json
import subprocess
import time

import pandapower as pp
import pandapower.networks as pn
import pandas as pd
import pytest
from field.rig import LONG_S, central, read_until_round, trace, until

from dispatch_app.cli import main
from dispatch_app.field import messages
from dispatch_app.field.broker import Connection
from dispatch_app.field.files import AgentFile
from dispatch_app.field.monitor import Monitor


def finish(site, processes, grid):
    assert [process.wait(LONG_S) for process in processes] == [0] * len(processes)
    lasts = [trace(file)[-1] for file in site.files]
    assert {last["status"] for last in lasts} == {"converged"}
    assert sum(last["cost"] for last in lasts) == pytest.approx(central(grid).cost, rel=1e-4)
    return lasts


@pytest.mark.parametrize("trouble", ["none", "loss", "agent killed", "broker restarted"])
@pytest.mark.parametrize("grid", ["microgrid", "case118"])
def test_four_processes_reach_the_central_cost(site, grid, trouble):
    site.split(grid, "--agents", "4")
    site.start_broker()
    first, *rest = site.files
    flags = ["--loss", "0.3"] * (trouble == "loss")
    others = [site.agent(file, *flags) for file in rest]
    process = site.agent(first, *flags, piped=trouble in ("agent killed", "broker restarted"))
    if trouble == "agent killed":
        read_until_round(process, 25)
        process.kill()
        assert b"converged" not in process.stdout.read()
        process = site.agent(first)
    if trouble == "broker restarted":
        read_until_round(process, 25)
        site.broker.kill()
        time.sleep(1)
        assert not list(site.folder.glob("*.csv"))
        site.start_broker()
        first.with_suffix(".trace").write_bytes(process.stdout.read())
    lasts = finish(site, [process, *others], grid)

    assert len(lasts) == 4
    if trouble == "agent killed":
        assert trace(first)[0]["round"] >= 25
    if trouble == "loss":
        assert sum(x["delivered"] for x in lasts) < 0.77 * sum(x["sent"] for x in lasts)
    table = pd.concat([pd.read_csv(f.with_suffix(".csv"), index_col=0) for f in site.files], axis=1)
    prices, units = central(grid).prices, central(grid).dispatch
    own_prices = table[[f"bus.{bus}:price" for bus in prices]].to_numpy()
    assert abs(own_prices - prices.to_numpy()).mean() < 0.01 * prices.mean(axis=None)
    balance = table[[f"{unit}:mw" for unit in units]].sum(axis=1)
    assert balance.abs().max() < 1e-3 * units.clip(lower=0).sum(axis=1).max()


def test_bad_messages_are_dropped_and_counted_and_a_monitor_sees_what_is_published(
    site, monkeypatch
):
    site.split("case14", "--agents", "2")
    site.start_broker()
    a, b = map(AgentFile.load, site.files)
    with monkeypatch.context() as patch:
        patch.setenv("DISPATCH_MQTT_PASSWORD_FILE", str(site.folder / "monitor.password"))
        monitor = Monitor(site.url)
    with monitor:
        process = site.agent(site.files[0], "--publish", "progress")
        heard = []
        topic = messages.link_topic(a.run, a.id, b.id)
        neighbour = Connection(site.url, site.account(b.id), [topic], lambda _, m: heard.append(m))
        until(lambda: heard, lambda: neighbour.poll(0.1))
        good = json.loads(heard[0])
        bad = [
            good | {"run": "another"},
            good | {"format": 2},
            good | {"proposal": [float("nan")] * len(good["proposal"])},
            good | {"proposal": [1.0]},
            good | {"padding": "x" * 100_000},
            good | {"step": 7},
        ]
        for payload in (b"\x80\x04junk", *(json.dumps(fields).encode() for fields in bad)):
            neighbour.publish(messages.link_topic(a.run, b.id, a.id), payload)
        neighbour.publish(messages.status_topic(a.run, b.id), b"[]")
        until(lambda: monitor.snapshot().dropped.sum() == 7, lambda: neighbour.poll(0.1))
        neighbour.close()

        lasts = finish(site, [process, site.agent(site.files[1])], "case14")
        until(lambda: monitor.snapshot().status.tolist() == ["converged"])
        (row,) = monitor.snapshot().itertuples()  # the other agent chose to publish nothing
    assert (row.agent, row.neighbours, row.round) == (a.name, [b.name], lasts[0]["round"])
    assert pd.isna(row.cost)
    assert (monitor.dropped, lasts[0]["dropped"], lasts[1]["dropped"]) == (1, 7, 0)


def test_a_wrong_login_is_refused(site, monkeypatch, capfd):
    site.split("case14", "--agents", "2")
    site.start_broker()
    monkeypatch.setenv("DISPATCH_MQTT_PASSWORD", site.account(site.files[1].stem)[1])
    assert site.agent(site.files[0]).wait(LONG_S) == 2
    monkeypatch.delenv("DISPATCH_MQTT_PASSWORD")
    assert main(["solve", "case14", "--broker", site.url]) == 2  # no login at all
    assert capfd.readouterr().err.count("refused the login") == 2


def test_an_agent_can_use_only_its_own_links(site):
    site.split("case118", "--agents", "4")
    site.start_broker()
    files = [AgentFile.load(file) for file in site.files]
    receiver = files[0]
    sender, outsider = [f for f in files[1:] if f.name in receiver.ids][:1] + files[-1:]
    assert sender != outsider
    link = messages.link_topic("run", sender.id, receiver.id)
    inboxes = {file.id: [] for file in (receiver, sender, outsider)}
    clients = {
        user: Connection(site.url, site.account(user), ["#"], lambda _, m, to=to: to.append(m))
        for user, to in inboxes.items()
    }

    def poll():
        for client in clients.values():
            client.poll(0.01)

    until(lambda: all(client.connected for client in clients.values()), poll)
    until(lambda: inboxes[receiver.id], lambda: (clients[sender.id].publish(link, b"own"), poll()))
    replies = []
    raw = clients[outsider.id]._client
    raw.on_publish = lambda *arguments: replies.append(str(arguments[3]))
    raw.publish(link, b"forged", qos=1)  # so that the broker answers
    until(lambda: replies, poll)
    clients[sender.id].publish(link, b"last")
    until(lambda: b"last" in inboxes[receiver.id], poll)
    for client in clients.values():
        client.close()
    assert replies == ["Not authorized"]
    assert set(inboxes[receiver.id]) == {b"own", b"last"}
    assert inboxes[outsider.id] == []


def test_tls(site, monkeypatch, capfd):
    site.url = site.url.replace("mqtt:", "mqtts:")
    site.split("case14", "--agents", "2")
    command = (
        "openssl req -x509 -newkey rsa:2048 -nodes -keyout server.key -out server.crt -days 1 "
        "-subj /CN=broker -addext subjectAltName=IP:127.0.0.1"
    )
    subprocess.run(command.split(), cwd=site.folder / "broker", check=True)
    site.start_broker()
    assert site.agent(site.files[0]).wait(LONG_S) == 2
    assert "is not trusted" in capfd.readouterr().err
    monkeypatch.setenv("DISPATCH_MQTT_CA_FILE", str(site.folder / "broker/server.crt"))
    finish(site, [site.agent(file) for file in site.files], "case14")

    # Started again, it gives the same answer without its neighbour; but not for other data.
    before = trace(site.files[0])[-1]
    assert site.agent(site.files[0]).wait(LONG_S) == 0
    assert trace(site.files[0])[-1]["cost"] == pytest.approx(before["cost"], rel=1e-7)
    data = json.loads(site.files[0].read_text())
    data["problem"]["agents"][0]["linear"][0] += 1
    site.files[0].write_text(json.dumps(data))
    assert site.agent(site.files[0]).wait(LONG_S) == 2
    assert "has changed since the agent confirmed its vote" in capfd.readouterr().err


def test_an_agent_left_alone_gives_up_and_writes_no_dispatch(site):
    site.split("case14", "--agents", "2")
    site.start_broker()
    assert site.agent(site.files[0], "--patience", "1").wait(LONG_S) == 4
    assert trace(site.files[0])[-1]["status"] == "disconnected"
    assert not list(site.folder.glob("*.csv"))


def numbers(data):
    if isinstance(data, dict | list):
        items = data.values() if isinstance(data, dict) else data
        return {number for item in items for number in numbers(item)}
    return {round(abs(data), 6)} if isinstance(data, float) else set()


def test_a_file_holds_nothing_of_another_agent(site, tmp_path):
    net = pn.case14()
    theirs = net.bus.index >= 5
    owners = pd.DataFrame({"bus": net.bus.index, "agent": ["b" if t else "a" for t in theirs]})
    owners.to_csv(tmp_path / "owners.csv", index=False)
    loads = net.load.bus >= 5
    costs = (net.poly_cost.et == "gen") & net.poly_cost.element.isin(
        net.gen.index[net.gen.bus >= 5]
    )
    lines = (net.line.from_bus >= 5) & (net.line.to_bus >= 5)
    files = []
    for n, secret in enumerate([1.0123457, 1.0765431]):
        net.load.loc[loads, "p_mw"] *= secret
        net.poly_cost.loc[costs, "cp1_eur_per_mw"] = 20 * secret
        net.line.loc[lines, "max_i_ka"] *= secret
        pp.to_json(net, tmp_path / "net.json")
        site.folder = tmp_path / f"split {n}"
        site.split(str(tmp_path / "net.json"), "--agents", str(tmp_path / "owners.csv"))
        files.append([json.loads(file.read_text()) for file in site.files])
    a, b = files[1]
    private = numbers([*net.load.p_mw[loads], 20 * secret])
    assert private <= numbers(b)
    assert not (private | numbers([net.load.p_mw.sum()])) & numbers(a)
    assert files[0][0]["problem"]["agents"] == a["problem"]["agents"]
    assert files[0][1]["problem"]["agents"] != b["problem"]["agents"]
    inner = {f"line.{n}:mw" for n in net.line.index[lines]}
    assert inner <= set(b["columns"])
    assert not inner & set(a["columns"])


def test_names_stay_out_of_paths_topics_and_the_access_list(site, tmp_path):
    names = ["../#/+ user x", "Ærø", "Ørø", "电网"]
    owners = pd.DataFrame({"bus": range(14), "agent": [names[bus // 4] for bus in range(14)]})
    owners.to_csv(tmp_path / "owners.csv", index=False)
    site.split("case14", "--agents", str(tmp_path / "owners.csv"))
    assert len({AgentFile.load(file).name for file in site.files}) == 4
    lines = (site.folder / "broker/acl").read_text().splitlines()
    assert sum(line.startswith("user ") for line in lines) == 5
    assert not any("#" in line or ".." in line or line.count("+") > 2 for line in lines)
    assert all(path.stat().st_mode & 0o77 == 0 for path in site.folder.glob("*.*"))


def test_bad_input_is_named(site, capsys):
    site.split("case14", "--agents", "2")
    file, out = str(site.files[0]), str(site.folder)
    (junk := site.folder / "junk").write_text('{"format": 2}')
    for arguments, said in [
        (["split", "case14", "--out", out], "is not empty"),
        (["split", "case14", "--out", file], "Cannot write"),
        (["split", "case14", "--out", f"{out}2", "--listen", "mqtt://0.0.0.0"], "needs TLS"),
        (["split", "--out", f"{out}2", "--physics", "lindistflow"], "solves several times"),
        (["agent", str(junk), "--broker", site.url], "is not an agent's file"),
        (["agent", f"{out}/none", "--broker", site.url], "Cannot read"),
        (["agent", file, "--broker", site.url, "--state", str(junk)], "is not an agent's state"),
        (["agent", file, "--broker", site.url, "--out", f"{out}/no/such.csv"], "Cannot write"),
        (["agent", file, "--broker", site.url, "--out", str(junk)], "will not be replaced"),
        (["agent", file, "--broker", site.url, "--loss", "1"], "must be a chance"),
        (["agent", file, "--broker", "http://127.0.0.1"], "A broker is mqtt://"),
        (["agent", file, "--broker", "mqtt://me:hunter2@127.0.0.1"], "takes no login"),
    ]:
        assert main(arguments) == 2
        error = capsys.readouterr().err
        assert said in error
        assert "hunter2" not in error


@pytest.mark.parametrize(
    ("change", "reason"),
    [
        ({"step": -1}, "malformed"),
        ({"step": 0.5}, "malformed"),
        ({"stage": 4}, "malformed"),
        ({"ballot": "1"}, "malformed"),
        ({"cost": None}, "malformed"),
        ({"cost": 10**400}, "malformed"),
        ({"price": [[1.0], [2.0]]}, "malformed"),
        ({"price": [1.0, 1e300]}, "not finite"),
        ({"worth": float("inf")}, "not finite"),
    ],
)
def test_every_field_of_a_message_is_checked(change, reason):
    good = dict.fromkeys(messages.HEAD, 1) | dict.fromkeys(messages.BODY, (0.1, 0.2))
    assert messages.decode(messages.pack("r", good), "r", 2)[1].tolist() == [[0.1, 0.2]] * 4
    with pytest.raises(messages.DroppedError, match=reason):
        messages.decode(messages.pack("r", good | change), "r", 2)
