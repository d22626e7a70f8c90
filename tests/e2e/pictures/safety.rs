//! Whatever a repository writes is only text on a page, and a page loads and runs nothing.

use super::{HOSTILE_NAMES, draw, hostile_project, page_of_run, shown, varied_project};
use crate::support::browser::Browser;
use crate::support::{assert_has, serve};

const MARKUP: &str = "</pre><img src=x><script>document.title=1</script>";

#[track_caller]
fn assert_inert(browser: &Browser) {
    let active = "script, img, iframe, [onerror], [style], a:not([href^='#'])";
    assert!(browser.all(active).is_empty());
    assert_eq!(browser.complaints(), [""; 0]);
    let requests = browser.requests();
    assert!(
        matches!(&requests[..], [page] if page.starts_with("file:")),
        "{requests:?}"
    );
    assert_eq!(
        browser.texts(".panel > summary .name"),
        HOSTILE_NAMES.map(shown)
    );
}

#[test]
fn hostile_names_logs_findings_and_paths_stay_text() {
    let project = hostile_project(&format!(
        r#"echo '{MARKUP}'
        echo '{{"path":"{MARKUP}","level":"\"><img>","message":"{MARKUP}\u202e"}}' > "$PINFOLD_FINDINGS"
        echo 'key={MARKUP}' > "$PINFOLD_OUTPUT"
        echo more >> '<img src=x>'"#
    ));
    let browser = Browser::showing(&draw(&project, "html"));
    assert_inert(&browser);
    assert_eq!(browser.title(), format!("{} · pinfold", HOSTILE_NAMES[1]));

    project.run(&[]).exits(0);
    browser.show(&page_of_run(&project));
    assert_inert(&browser);
    assert_eq!(
        browser.texts(".log"),
        HOSTILE_NAMES.map(|_| format!("{MARKUP}\n"))
    );
    assert_has(
        &browser.first("#findings").text(),
        &format!(r"{MARKUP} {MARKUP}\u{{202e}}"),
    );
    assert_has(&browser.first("#changes").text(), "applied <img src=x>");
}

#[test]
fn the_security_policy_would_stop_markup_that_got_in() {
    let server = serve("200 OK");
    let planted = format!(
        "<main><script>document.title='taken'</script><img src='http://127.0.0.1:{}/leak'>",
        server.port
    );
    let page = draw(&varied_project(), "html").replace("<main>", &planted);
    let browser = Browser::showing(&page);
    assert_eq!(browser.title(), "release · pinfold");
    assert!(server.requests.try_recv().is_err());

    browser.show(&page.replace("Content-Security-Policy", "Nothing"));
    assert_eq!(browser.title(), "taken");
    assert_has(&server.requests.try_recv().unwrap(), "GET /leak");
}
