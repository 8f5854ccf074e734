/// glibc's allocator takes a sixth of a sign-on's CPU, and its heap creeps up as sessions churn.
#[global_allocator]
static ALLOCATOR: tikv_jemallocator::Jemalloc = tikv_jemallocator::Jemalloc;

fn main() -> std::process::ExitCode {
    portique::run()
}
