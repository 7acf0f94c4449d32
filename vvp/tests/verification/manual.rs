//! Keeps the manual in step with the code.

use std::path::Path;

use vouchline_vvp::Reason;

fn read(path: &str) -> String {
    std::fs::read_to_string(Path::new(env!("CARGO_MANIFEST_DIR")).join(path)).unwrap()
}

/// The cells of each table row whose first cell starts with `mark`.
fn rows(page: &str, mark: &str) -> Vec<Vec<String>> {
    let rows = page.lines().filter(|line| line.starts_with(&format!("| {mark}")));
    rows.map(|row| row.trim_matches('|').split('|').map(|cell| cell.trim().to_owned()).collect()).collect()
}

#[test]
fn every_reason_is_listed_in_order_with_its_status_and_a_remedy() {
    let page = read("../docs/reasons.md");
    let (invalid, indeterminate) = page.split_once("## Indeterminate").unwrap();
    let listed =
        [(invalid, "invalid"), (indeterminate, "indeterminate")].into_iter().flat_map(|(part, status)| {
            rows(part, "`")
                .into_iter()
                .filter(|row| row.len() == 3 && !row[2].is_empty())
                .map(move |row| format!("{} {status}", row[0]))
        });
    let wanted = Reason::ALL.iter().map(|reason| format!("`{reason}` {}", reason.status()));
    assert_eq!(listed.collect::<Vec<_>>(), wanted.collect::<Vec<_>>());
}

#[test]
fn every_step_of_the_draft_is_mapped_to_functions_that_exist() {
    let page = read("../docs/verification.md");
    let rows: Vec<_> = rows(&page, "").into_iter().filter(|row| row.len() == 5).collect();
    for (column, steps) in [(1, 13), (2, 14)] {
        let listed: Vec<_> = rows.iter().flat_map(|row| row[column].split(", ")).collect();
        assert!((1..=steps).all(|step| listed.contains(&&*step.to_string())), "{listed:?}");
    }
    for row in rows.iter().filter(|row| row[4].starts_with('`')) {
        let source = read(&format!("src/{}", row[4].trim_matches('`')));
        for function in row[3].split(", ").map(|name| name.trim_matches('`')) {
            assert!(source.contains(&format!("fn {function}")), "{function} is not in {}", row[4]);
        }
    }
}
