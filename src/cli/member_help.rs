//! The help texts in a folder with `profile = "member"`. What only schools need is left out of
//! them, and still works.

use std::{
    ffi::OsString,
    path::{Path, PathBuf},
};

use clap::{
    Arg, Command,
    builder::{PossibleValue, PossibleValuesParser},
};

use crate::config::{self, Settings};

const FOR_SCHOOLS: [&str; 5] = ["demo", "import", "explain", "subscriptions", "assignments"];

/// Gives the help or the usage error in a member's words, if the arguments name a member's folder.
pub fn reworded(command: Command, args: &[OsString]) -> Option<clap::Error> {
    let (settings, _) = Settings::load_leniently(&folder(args), config::environment());
    settings.filter(Settings::is_member)?;
    let command = command
        .about("A single-sign-on appliance for a member of an Interops-S trust sphere")
        .after_help("Portique is independent software.");
    reword(command).try_get_matches_from(args).err()
}

/// Reads `--dir` by hand, since clap stops at `--help` or at the first mistake.
fn folder(args: &[OsString]) -> PathBuf {
    let apart = args.iter().skip_while(|arg| *arg != "--dir").nth(1).map(Path::new);
    let joined = args.iter().find_map(|arg| arg.to_str()?.strip_prefix("--dir=")).map(Path::new);
    apart.or(joined).unwrap_or(Path::new(".")).to_owned()
}

fn reword(command: Command) -> Command {
    let name = command.get_name().to_owned();
    if FOR_SCHOOLS.contains(&name.as_str()) {
        return command.hide(true);
    }
    command.mut_args(|arg| reword_argument(&name, arg)).mut_subcommands(reword)
}

fn reword_argument(command: &str, arg: Arg) -> Arg {
    let id = arg.get_id().to_string();
    match (command, id.as_str()) {
        ("init", "profile") => only_listing(arg, &["member"])
            .hide_possible_values(true)
            .hide_default_value(true)
            .help("What the appliance is for: `member` makes another one like this"),
        ("add", "kind") => only_listing(arg, &["operator", "organism"]).hide_possible_values(true).help(
            "What it is to us: `operator` for a member of the sphere, or `organism` for our own \
             identity provider",
        ),
        ("add", "id") => arg.help("An identity provider's id"),
        ("list" | "end", "user") => arg.value_name("PROVIDER/PERSON"),
        _ => arg,
    }
}

/// Keeps the other values valid, and out of the list that a usage error prints.
fn only_listing(arg: Arg, listed: &[&str]) -> Arg {
    let hide = |value: PossibleValue| {
        let is_listed = listed.contains(&value.get_name());
        value.hide(!is_listed)
    };
    let values = Vec::from_iter(arg.get_possible_values().into_iter().map(hide));
    arg.value_parser(PossibleValuesParser::new(values))
}

#[cfg(test)]
mod tests {
    use clap::CommandFactory;

    use super::*;
    use crate::{cli::Cli, testing::school_words};

    fn help(profile: &str, path: &[String]) -> Option<String> {
        let dir = tempfile::tempdir().unwrap();
        let settings = format!("url = 'https://sso.example.org'\nprofile = '{profile}'");
        std::fs::write(dir.path().join(config::SETTINGS_FILE), settings).unwrap();
        let mut args = vec![OsString::from("portique"), "--dir".into(), dir.path().into()];
        args.extend(path.iter().map(OsString::from).chain([OsString::from("--help")]));
        reworded(Cli::command(), &args).map(|help| help.to_string())
    }

    fn check_help_below(command: &Command, path: &[String]) {
        let text = help("member", path).unwrap();
        assert!(text.contains("Usage: portique"), "{text}");
        assert_eq!(school_words(&text), "", "{text}");
        for below in command.get_subcommands().filter(|it| !it.is_hide_set()) {
            check_help_below(below, &[path, &[below.get_name().to_owned()]].concat());
        }
    }

    #[test]
    fn no_help_in_a_members_folder_speaks_of_schools() {
        check_help_below(&reword(Cli::command()), &[]);
        assert_eq!(help("gar", &[]), None);
    }

    #[test]
    fn a_usage_error_lists_only_a_members_kinds_of_partner() {
        let text = help("member", &["partner", "add", "x", "--as", "y"].map(String::from)).unwrap();
        assert!(text.contains("[possible values: operator, organism]"), "{text}");
    }

    #[test]
    fn the_folder_is_found_in_either_spelling() {
        for (line, dir) in
            [("p check --dir a -h", "a"), ("p --dir=a -h", "a"), ("p -h --dir", "."), ("p", ".")]
        {
            let args = Vec::from_iter(line.split(' ').map(OsString::from));
            assert_eq!(folder(&args), Path::new(dir));
        }
    }
}
