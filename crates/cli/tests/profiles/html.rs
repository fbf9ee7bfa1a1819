//! The HTML report.

use super::Subject;
use super::data_flow::RUNNING_EXAMPLE;
use crate::harness::capture;
use std::fs;
use std::os::unix::fs::MetadataExt;
use std::process::Command;

const HOSTILE_NAME: &str = "<img\"'&.c";
const HOSTILE_LINE: &str = "/* </code></script><script>document.title='broken'</script><!-- */";

/// The report on the running example, in a file whose name and last line try to be markup.
fn hostile_page() -> (Subject, String) {
    let subject = Subject::new(RUNNING_EXAMPLE);
    fs::write(subject.path(HOSTILE_NAME), format!("{RUNNING_EXAMPLE}{HOSTILE_LINE}\n")).unwrap();
    subject.output(&format!("profile ./{HOSTILE_NAME} --exact"));
    subject.output("report --format html -o report.html");
    let page = fs::read_to_string(subject.path("report.html")).unwrap();
    (subject, page)
}

#[test]
fn sources_and_names_stay_text_and_nothing_is_fetched() {
    let (_, page) = hostile_page();
    assert!(page.contains("&lt;img&quot;&#x27;&amp;.c") && page.contains("&lt;script&gt;"));
    assert_eq!(
        ["<script", "</script", "<img", "<!--"].map(|tag| page.matches(tag).count()),
        [1, 1, 0, 0]
    );
    assert!(["src=", "http:", "https:", "@import"].iter().all(|link| !page.contains(link)));
}

/// Clicks `X` at node 6, and leaves what can then be seen in the title.
const DRIVER: &str = r##"<script>
const texts = (selector) => [...document.querySelectorAll(selector)].map((it) => it.textContent);
document.querySelector("#L0-5 .use").click();
document.querySelector("#L0-18 .use").click();
const lit = [...document.querySelectorAll(".lit")];
document.title = [
  lit.map((line) => `${line.id}=${getComputedStyle(line, "::after").content}`).join(" "),
  texts("#definitions td").join("|"),
  `${document.querySelectorAll(".function:not([hidden]) rect").length} nodes`,
  texts(".file h2")[0].length + " " + texts("#L0-26 code")[0].length,
].join("; ");
</script>"##;

#[test]
#[ignore = "needs Chromium, on PATH or named by CHROMIUM"]
fn a_click_in_a_browser_lights_up_the_definitions() {
    let (subject, page) = hostile_page();
    let driven = subject.path("driven.html");
    fs::write(&driven, page + DRIVER).unwrap();
    let mut browser = Command::new(std::env::var_os("CHROMIUM").unwrap_or("chromium".into()));
    browser.args(["--headless", "--disable-gpu", "--disable-quic", "--no-first-run", "--dump-dom"]);
    browser.args([
        "--disable-background-networking",
        "--disable-component-update",
        "--disable-sync",
    ]);
    browser.arg(format!("--user-data-dir={}", subject.path("browser").display()));
    // Chromium's sandbox refuses to start as root.
    browser.args((fs::metadata(&driven).unwrap().uid() == 0).then_some("--no-sandbox"));
    let dom = capture(browser.arg(format!("file://{}", driven.display())), b"").stdout;
    let title =
        dom.split_once("<title>").and_then(|(_, rest)| rest.split_once("</title>")).unwrap().0;
    let expected = [
        r#"L0-1="0.0%" L0-8="0.0%" L0-16="100.0%""#,
        "line 1|value on entry|0.010|0.000|0.000|line 8|assignment|0.908|0.000|0.000|\
         line 16|assignment|0.082|1.000|1.000",
        "9 nodes",
        &format!("{} {}", HOSTILE_NAME.len() + 2, HOSTILE_LINE.len()),
    ];
    assert_eq!(title, expected.join("; "));
}
