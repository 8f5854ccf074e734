fn main() -> std::process::ExitCode {
    portique::run()
}
