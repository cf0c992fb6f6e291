"""The dashboard as a user meets it. Each test also fails on a console error or a stray request."""

import json
import re
import shlex
import zipfile

import pandapower as pp
import pandas as pd
import pytest
from dashboard.screen import TRACES, serving
from field.rig import DISPATCH, Site
from playwright.sync_api import expect

import dispatch_app as da
from dispatch_app.cli import main
from dispatch_app.dashboard import limits

MARKUP = '<a href="/x">M</a><img src=x>%{x}'


def test_opens_solved_and_answers_to_the_slider_and_a_click(screen, microgrid):
    page = screen.page
    screen.shows(".verdict strong", "Converged")
    expect(screen.tile("Total cost")).to_have_text(f"{microgrid.cost:,.2f}")
    expect(screen.tile("Rounds")).to_have_text(f"{microgrid.rounds:,}")
    screen.shows(".tiles", f"lower bound {microgrid.lower_bound:,.2f}")
    screen.plots("supply", "Demand", -microgrid.dispatch.filter(like="load.").sum(axis=1))
    screen.plots("supply", "Wind", microgrid.dispatch["sgen.4"])

    page.get_by_role("slider", name="Time").press("End")
    screen.shows("#clock", "23:00")
    screen.plots("map", "Buses", microgrid.prices.iloc[23], "colour")

    bus = page.locator("#panel-map .scatterlayer .trace").last.locator(".point").nth(5)
    box = bus.bounding_box()
    page.mouse.move(box["x"] + box["width"] / 2, box["y"] + box["height"] / 2)
    screen.shows("#panel-map .hoverlayer", "Bus 5")
    page.mouse.down()
    page.mouse.up()
    expect(page.locator("#agent")).to_have_value("Village")
    screen.plots("keeps", "Battery", microgrid.dispatch["storage.0"].clip(lower=0))
    screen.plots("shares", "To Utility", -microgrid.flows["line.1"], atol=2e-3)
    screen.plots("shares", "To Utility", microgrid.link_prices["line.1"])
    screen.shows("#panel-messages", f"{-microgrid.link_prices['line.1'].iloc[23] / 2:.4g}")

    screen.open("Tables")
    screen.pick("table", "Bus prices")
    screen.shows("#panel-tables", f"{microgrid.prices.iloc[0, 0]:.4g}")
    page.locator("#panel-tables").get_by_text("Agent", exact=True).click()
    screen.shows("#panel-tables [row-index='0'] [col-id='1']", "Business park")


def test_a_lossy_what_if_is_the_run_that_its_command_gives(screen, capsys):
    page, changes = screen.page, {"storage.0.max_e_mwh": 4}
    page.get_by_text("What if").click()
    page.get_by_text("Outages and faults").click()
    screen.fill(link_up=70, agent_up=90, load_scale=95, seed=3)
    screen.pick("battery", "Village battery")
    screen.run(2)

    options = {"link_up": 0.7, "agent_up": 0.9, "load_scale": 0.95, "seed": 3}
    result = da.solve("microgrid", changes=changes, **options)
    lost = result.history.sent.sum() - result.history.delivered.sum()
    expect(screen.tile("Messages lost")).to_have_text(f"{lost:,}")
    assert main([*shlex.split(page.inner_text("#command"))[1:], "--json"]) == 0
    printed = json.loads(capsys.readouterr().out)
    assert (printed["cost"], printed["rounds"]) == (result.cost, result.rounds)

    screen.open("Comparison")
    screen.plots("convergence", "This run", result.history.mismatch_mw[:20])
    screen.pick("earlier", "1. microgrid")
    screen.plots("convergence", "1. microgrid", [1, 2, 3], "x")

    screen.open("Negotiation")
    screen.shows("#panel-replay", f"Round {result.rounds:,} of")
    page.get_by_role("switch", name="Play").press("Space")
    screen.shows("#panel-replay", re.compile(r"Round ([3-9]|\d\d) of"))


def test_a_run_outlasts_a_reload_leaves_other_tabs_alone_and_can_be_cancelled(
    screen, visit, address, microgrid
):
    page = screen.page
    page.get_by_text("Expert settings").click()
    screen.pick("grid", "case300")
    screen.fill(link_up=0.01, max_rounds=limits.ROUNDS)
    page.click("#run")
    page.wait_for_selector("#live-figure .js-line")
    page.reload()
    screen.shows("#live", "Solving case300")
    expect(page.locator("#grid")).to_have_value("case300")

    other = visit(address)
    expect(other.tile("Total cost")).to_have_text(f"{microgrid.cost:,.2f}")
    expect(other.page.locator("#live")).to_be_hidden()

    page.bring_to_front()
    page.click("#cancel")
    screen.shows(".verdict", "Not converged Stopped by the user")
    screen.shows("#panel-map", "Not converged")
    expect(screen.tile("Proven gap")).to_have_text("none")
    page.reload()
    screen.shows(".verdict", "Not converged")
    other.on_show(1)


def two_buses():
    net = pp.create_empty_network()
    a, b = pp.create_buses(net, 2, 20)
    pp.create_line(net, a, b, 1, "NA2XS2Y 1x95 RM/25 12/20 kV", name=MARKUP)
    pp.create_poly_cost(net, pp.create_ext_grid(net, a), "ext_grid", 50)
    pp.create_load(net, b, 1)
    return pp.to_json(net).encode()


def test_uploads_run_and_their_names_stay_text(screen, visit, tmp_path):
    page, owners = screen.page, pd.DataFrame({"bus": [0, 1], "agent": [MARKUP, "B"]})
    for kind, name, data in (
        ("grid", "<b>mine.json", two_buses()),
        ("profiles", "day.csv", b"time,load.0.p_mw\n2026-01-01 00:00,2\n2026-01-01 01:00,3\n"),
        ("agents", "who.csv", owners.to_csv(index=False).encode()),
    ):
        screen.upload(kind, name, data)
        expect(page.locator(f"#{kind}")).to_have_value(name)
    page.reload()
    expect(page.locator("#grid")).to_have_value("<b>mine.json")
    screen.run(2)
    screen.plots("supply", "Demand", [2, 3])
    assert float(screen.tile("Total cost").inner_text()) == pytest.approx((2 + 3) * 50, rel=1e-4)
    screen.shows("#command", "solve '<b>mine.json' --profiles day.csv --agents who.csv")
    screen.shows("#panel-map", MARKUP)

    report = visit(screen.download("#save-report", tmp_path / "report.html").as_uri())
    report.shows("#map", MARKUP)
    report.shows("h1", "<b>mine.json")
    assert [2, 3, 3] in [trace["y"] for trace in report.page.evaluate(TRACES, "supply")]
    for shown in (page, report.page):
        assert not shown.locator(".js-plotly-plot text a, a[href='/x'], img[src=x]").count()


def test_bad_input_is_explained_and_the_last_result_stays(screen, microgrid, tmp_path):
    screen.upload("grid", "notes.json", b"{not json")
    screen.shows("#error", "notes.json: ")
    screen.upload("run", "day.csv", b"time,load.0.p_mw")
    screen.shows("#error", "not a saved run")
    (large := tmp_path / "large.json").write_bytes(b" " * (limits.UPLOAD_BYTES + 1))
    screen.page.set_input_files("#upload-grid input", large)
    screen.shows("#error", "large.json: the limit for an upload is 30 MB")

    screen.page.get_by_text("What if").click()
    screen.fill(load_scale=900)
    screen.page.click("#run")
    screen.shows("#error", "The grid cannot be dispatched")
    screen.on_show(1)
    expect(screen.tile("Total cost")).to_have_text(f"{microgrid.cost:,.2f}")


def test_a_download_opens_in_python_and_on_the_page(screen, microgrid, tmp_path):
    packed = screen.download("#save-results", tmp_path / "results.zip")
    with zipfile.ZipFile(packed) as archive:
        archive.extractall(tmp_path / "run")
    saved = da.load(tmp_path / "run")
    pd.testing.assert_frame_equal(saved.dispatch, microgrid.dispatch, check_freq=False)
    screen.upload("run", packed.name, packed.read_bytes())
    screen.on_show(2)
    screen.shows("#command", "dispatch repeat")
    screen.plots("supply", "Wind", microgrid.dispatch["sgen.4"])


def test_the_operators_views_and_the_sweep(screen, tmp_path):
    page, options = screen.page, {"physics": "lindistflow", "method": "admm"}
    page.get_by_text("Expert settings").click()
    screen.pick("grid", "tutorial")
    screen.pick("physics", "LinDistFlow")
    screen.pick("method", "Relaxed ADMM")
    screen.run(2)
    result = da.solve("tutorial", **options)

    screen.open("Voltages")
    screen.shows("#panel-profile-note", "Voltages are from")
    page.get_by_role("slider", name="Time").press("Home")
    screen.plots("profile", "Planned", result.voltages.iloc[0], atol=1e-9)
    screen.plots("profile", "AC power flow", da.check_ac(result).voltages.iloc[0], atol=1e-9)

    screen.open("Settlement")
    screen.shows("#panel-accounts", f"{da.settle(result).agents.payment['Village']:,.2f}")

    screen.open("Rolling")
    screen.fill(rolling__window=3, rolling__events="Farm@10-12")
    page.keyboard.press("Enter")
    page.click("#start-rolling")
    day = da.simulate("tutorial", window=3, forecast_error=0.1, events="Farm@10-12", **options)
    screen.plots("rolling", "Agreed", day.timeline["rounds"][:10])
    screen.shows("#panel-rolling", "Farm: silent")
    screen.shows("#panel-rolling-note", "In 2 periods the agents did not agree")

    screen.open("Resilience")
    screen.fill(sweep__links="50, 100", sweep__seeds=1)
    page.click("#start-sweep")
    rounds = [da.solve("tutorial", link_up=0.5, **options).rounds, result.rounds]
    screen.plots("sweep", "Agents awake 100 %", rounds)
    assert list(pd.read_csv(screen.download("#save-sweep", tmp_path / "s.csv")).rounds) == rounds


def test_on_a_dark_tablet_all_fits_and_every_control_has_a_name(screen):
    page = screen.page
    page.set_viewport_size({"width": 768, "height": 1024})
    label = page.locator("#panel-supply .ytitle")
    light = label.evaluate("e => getComputedStyle(e).fill")
    page.get_by_role("button", name="Light or dark").click()
    expect(label).not_to_have_css("fill", light)

    page.get_by_role("button", name="Set up a run").click()
    expect(page.locator("#run")).to_be_in_viewport()
    screen.run(2)
    expect(page.locator("#run")).not_to_be_in_viewport()
    page.wait_for_function("document.documentElement.scrollWidth <= innerWidth")
    nameless = """[...document.querySelectorAll("input, button, [role=slider]")].filter(e =>
        !e.matches("[type=hidden], [type=file], [aria-hidden=true], .ag-root-wrapper *")
        && !(e.ariaLabel || e.labels?.length || e.textContent)).map(e => e.outerHTML)"""
    assert page.evaluate(nameless) == []


def test_watches_the_agents_on_a_broker(visit, tmp_path):
    site = Site(tmp_path)
    try:
        site.start_open_broker()
        with serving("tutorial", "--broker", site.url) as address:
            screen = visit(address)
            screen.shows("#panel-field-note", "No agent has published yet")
            assert main(["split", "tutorial", "--out", str(tmp_path / "agents")]) == 0
            for file in (tmp_path / "agents").glob("*.json"):
                site.start(*DISPATCH, "agent", file, "--broker", site.url, "--publish", "progress")
            expect(screen.page.locator("#panel-roster").get_by_text("converged")).to_have_count(3)
            screen.shows("#panel-field", "Village")
            screen.shows("#panel-field .legend", "converged")
            expect(screen.page.locator("#headline")).to_be_hidden()
            screen.page.close()
    finally:
        site.close()
