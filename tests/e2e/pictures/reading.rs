//! A page can be read: in both colour schemes, by keyboard, and at 300 jobs.

use super::pages::small_run;
use super::{draw, page_of_run, varied_project};
use crate::support::browser::{Browser, ENTER, TAB};
use crate::support::{Project, assert_has};

/// WCAG's relative luminance of `rgb(…)` or `rgba(…)`.
fn luminance(colour: &str) -> f64 {
    let channels = colour.split(['(', ',', ')']).skip(1);
    let linear = channels.map(
        |channel| match channel.trim().parse::<f64>().unwrap() / 255.0 {
            dark @ ..=0.04045 => dark / 12.92,
            light => ((light + 0.055) / 1.055).powf(2.4),
        },
    );
    let weighted = [0.2126, 0.7152, 0.0722].into_iter().zip(linear);
    weighted.map(|(weight, value)| weight * value).sum()
}

#[test]
fn text_stands_out_in_light_and_in_dark() {
    let browser = Browser::showing(&page_of_run(&small_run()));
    for scheme in ["light", "dark"] {
        browser.prefer(scheme);
        let brightness = |selector: &str| {
            let property = match selector.starts_with(".card") {
                true => "fill",
                false => "background-color",
            };
            luminance(&browser.first(selector).style(property))
        };
        assert_eq!(brightness("body") > 0.5, scheme == "light");
        for (text, ground) in [
            ("h1", "body"),
            (".facts", "body"),
            ("nav a", "nav"),
            (".badge.good", ".badge.good"),
            (".badge.bad", ".badge.bad"),
            (".badge.notable", ".badge.notable"),
            (".diamond", "tr.critical"),
            (".log .red", ".log"),
            (".card.good .name", ".card.good rect"),
            (".card.bad .note", ".card.bad rect"),
        ] {
            let ink = match text.starts_with(".card") {
                true => brightness(text),
                false => luminance(&browser.first(text).style("color")),
            };
            let ratio = (ink + 0.05) / (brightness(ground) + 0.05);
            assert!(ratio.max(1.0 / ratio) >= 4.5, "{text} in {scheme}: {ratio}");
        }
    }
}

#[test]
fn the_keyboard_goes_from_the_sections_through_the_graph_to_a_panel() {
    let browser = Browser::showing(&draw(&varied_project(), "html"));
    let tab_to = |start: &str| {
        let is_reached = (0..20).any(|_| {
            browser.press(TAB);
            browser.focused().label().starts_with(start)
        });
        assert!(is_reached, "Tab never came to {start}");
        assert_eq!(browser.focused().style("outline-style"), "solid");
    };
    tab_to("Graph");
    browser.press(ENTER);
    tab_to("deploy, balanced, asks to connect");
    assert_eq!(
        browser
            .first(".bundle:focus-within .trace")
            .style("display"),
        "inline"
    );
    assert!(browser.all(".panel[open]").is_empty());
    browser.press(ENTER);
    assert_eq!(browser.texts(".panel[open] > summary .name"), ["deploy"]);
    assert_has(&browser.focused().text(), "use the secret KEY");
    tab_to("docs");
    browser.press(ENTER);
    assert_has(&browser.focused().text(), "calls docs.toml");
}

#[test]
fn three_hundred_jobs_fit_the_width_and_do_not_overlap() {
    let cells: Vec<_> = (0..100).collect();
    let job = |name: &str, keys: &str| format!("{name} = {{ runs-on = 'local', {keys} }}\n");
    let mut workflow = format!("[jobs]\n{}", job("first", "run = 'true'"));
    workflow += &job(
        "cell",
        &format!("needs = ['first'], matrix.n = {cells:?}, run = 'true'"),
    );
    workflow += &job("last", "needs = ['cell', 'test-7'], run = 'exit 1'");
    for service in 0..99 {
        workflow += &job(
            &format!("build-{service}"),
            "needs = ['first'], run = 'true'",
        );
        let keys = format!("needs = ['build-{service}'], run = 'true'");
        workflow += &job(&format!("test-{service}"), &keys);
    }
    let project = Project::new(&workflow);
    project.run(&["--trust"]).exits(1);
    let browser = Browser::showing(&page_of_run(&project));
    let bounds = |selector| Vec::from_iter(browser.all(selector).iter().map(|it| it.bounds()));
    let (boxes, names) = (bounds(".card rect"), bounds(".card .name"));
    let canvas = browser.first(".canvas").bounds();
    assert_eq!(boxes.len(), 300);
    for (number, (&[left, top, right, bottom], name)) in boxes.iter().zip(names).enumerate() {
        assert!(canvas[0] <= left && right <= canvas[2]);
        assert!(left < name[0] && name[2] < right && name[3] - name[1] >= 11.0);
        let is_apart = |other: &[f64; 4]| {
            other[2] <= left || right <= other[0] || other[3] <= top || bottom <= other[1]
        };
        assert!(boxes[..number].iter().all(is_apart), "box {number}");
    }
    assert!(boxes[0][3] < canvas[3], "the first job is in view");
    // One line stands for the hundred on each side of the matrix.
    assert_eq!(browser.all(".canvas .edge").len(), 99 + 99 + 3);
    assert_eq!(browser.texts("#problems th bdi"), ["last"]);
    assert_eq!(browser.texts(".panel[open] > summary .name"), ["last"]);
}
