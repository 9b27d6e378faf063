fn main() -> std::process::ExitCode {
    reachd::run()
}
