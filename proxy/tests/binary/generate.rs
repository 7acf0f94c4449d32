use crate::vouchline;

#[test]
fn the_man_page_and_each_shells_completions_reach_the_nested_commands() {
    for (what, wanted) in [
        ("man", ".SS \"vouchline sandbox revoke\""),
        ("bash", "--sip-port"),
        ("zsh", "#compdef vouchline"),
        ("fish", "-l sip-port"),
    ] {
        let output = vouchline().args(["generate", what]).output().unwrap();
        let text = String::from_utf8(output.stdout).unwrap();
        assert!(
            output.status.success() && text.contains(wanted) && text.contains("revoke"),
            "{what}: {text}"
        );
    }
}
