//! The workloads of `g3plc bench` under criterion, which adds statistics and a comparison with the
//! last run: `cargo bench -- viterbi`.

use criterion::{Criterion, Throughput};
use g3plc::workloads::WORKLOADS;

fn main() {
    let mut criterion = Criterion::default().configure_from_args();
    let mut group = criterion.benchmark_group("kernels");
    for (name, _, prepare) in WORKLOADS {
        let mut workload = prepare();
        group.throughput(Throughput::Elements(workload.size as u64));
        group.bench_function(*name, |bencher| bencher.iter(&mut workload.run));
    }
    group.finish();
    criterion.final_summary();
}
