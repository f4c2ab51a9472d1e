//! The HTML report in headless Chromium.

use std::fs;
use std::process::Command;

use super::*;

/// Opens the page, evaluates JavaScript expressions in turn, and gives their values.
fn evaluate(report: &Report, expressions: &[&str]) -> Value {
    let probe = format!(
        "<script>
        const all = (selector) => [...document.querySelectorAll(selector)];
        const shown = () => all('.finding:not([hidden])').map((it) => it.dataset.kind).join();
        const press = (key) =>
            document.body.dispatchEvent(new KeyboardEvent('keydown', {{key, bubbles: true}}));
        const set = (name, field, value) => {{
            const control = document.forms[0].elements[name];
            control[field] = value;
            control.dispatchEvent(new Event('input', {{bubbles: true}}));
            return shown();
        }};
        document.documentElement.textContent = JSON.stringify([{}]);
        </script>",
        expressions.join(",")
    );
    let folder = tempfile::tempdir().unwrap();
    let page = folder.path().join("report.html");
    fs::write(&page, render(report, Format::Html) + &probe).unwrap();
    let mut chromium = Command::new("chromium");
    chromium.args(["--headless", "--no-sandbox", "--disable-gpu", "--dump-dom"]);
    chromium.arg("--disable-background-networking");
    chromium.arg(format!("--user-data-dir={}", folder.path().join("profile").display()));
    let dom = String::from_utf8(chromium.arg(&page).output().unwrap().stdout).unwrap();
    let values = dom.find('[').zip(dom.rfind(']')).map(|(start, end)| &dom[start..=end]);
    serde_json::from_str(values.unwrap_or_default()).unwrap_or_else(|_| panic!("{dom}"))
}

#[track_caller]
fn check(report: &Report, cases: &[(&str, Value)]) {
    let values = evaluate(report, &cases.iter().map(|case| case.0).collect::<Vec<_>>());
    for (index, (expression, expected)) in cases.iter().enumerate() {
        assert_eq!(&values[index], expected, "{expression}");
    }
}

#[test]
fn findings_are_filtered_sorted_and_linked() {
    let spirv = light();
    let mut note = Diagnosis {
        kind: Kind::F16Loss,
        severity: Severity::Note,
        count: 9000,
        ..overflow(&spirv)
    };
    note.cause.offset = offsets(&spirv, "sqrt")[0];
    let report = Fixture::new().ran(&spirv, [overflow(&spirv), note]).report();
    let cases = [
        ("shown()", "overflow,f16-loss"),
        ("(press('/'), document.activeElement.type)", "search"),
        ("set('order', 'value', 'count')", "f16-loss,overflow"),
        ("set('order', 'value', '')", "overflow,f16-loss"),
        ("set('note', 'checked', false)", "overflow"),
        ("set('note', 'checked', true) && set('text', 'value', 'LIGHT.frag:9')", "f16-loss"),
        ("all('output')[0].value", "1 of 2"),
        ("set('text', 'value', '') && set('kind', 'value', 'overflow')", "overflow"),
        ("all('.finding[open] .role').map((it) => it.textContent).join()", "cause,via,effect"),
        ("all('.finding[open] .result text')[0].textContent", "Inf in mediump"),
        ("all('.screen path')[0].getAttribute('d')", "M1 1h0M158 78h0"),
        (
            "(reveal(all('a.place')[0].hash), document.activeElement.closest('tr').cells[0].textContent)",
            "7",
        ),
        (
            "[...all('tr.warning td')].slice(2).map((it) => it.textContent.trim()).join()",
            "30 to 637.1,5%",
        ),
    ];
    check(&report, &cases.map(|(expression, expected)| (expression, expected.into())));
}

#[test]
fn the_plot_climbs_toward_the_limit_and_the_table_leads_to_the_finding() {
    let bottom = "all('.value')[0].getBBox().y + all('.value')[0].getBBox().height";
    let cases = [
        // The bars are 1 to 10,000, on an axis that starts at 0.1.
        (
            "all('.value').map((it, _, bars) => Math.round(it.getBBox().height / bars[0].getBBox().height)).join()",
            "1,2,3,4,5".into(),
        ),
        ("all('.limit text')[0].textContent", "65504".into()),
        (
            &format!(
                "Math.round(10 * ({bottom} - all('.limit line')[0].getBBox().y) / all('.value')[0].getBBox().height)"
            )[..],
            59.into(),
        ),
        ("all('.pass.warning title').map((it) => it.textContent.includes('pass3'))", [true].into()),
        (
            "all('#passes tr.warning td').map((it) => it.textContent.trim()).join()",
            "draw 3,pass3,pass3,1000,65.5x,0,0,warning".into(),
        ),
        (
            "document.getElementById(all('#passes a')[0].hash.slice(1)).dataset.kind",
            "overflow".into(),
        ),
        ("set('text', 'value', 'pass3')", "overflow".into()),
    ];
    check(&work::on_chain(5, 3..4).report(), &cases);
}

#[test]
fn hostile_text_stays_text_and_nothing_is_fetched() {
    let cases = [
        ("all('img, [onerror], [src], link').length", 0.into()),
        ("all('a:not([href^=\"#\"])').length", 0.into()),
        ("document.scripts.length", 2.into()),
        ("all('.finding pre')[0].textContent.includes('<img src=x')", true.into()),
        (
            "['.where', '.upstream', '#passes td + td', '.pass title'].every((it) => all(it)[0].textContent.includes('<img'))",
            true.into(),
        ),
        ("set('text', 'value', 'onerror')", "overflow".into()),
    ];
    check(&hostile(), &cases);
}
