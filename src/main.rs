/// A login is mostly small allocations, on which glibc's allocator spends a sixth of the CPU.
#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

fn main() -> std::process::ExitCode {
    esa_radius::run()
}
