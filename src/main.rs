fn main() -> std::process::ExitCode {
    esa_radius::run()
}
