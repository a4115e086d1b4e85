const PACKET_BYTES = 32 * 1024;
export const SAMPLE_BYTES = 128 * PACKET_BYTES;
const CPU_MICROSECONDS = 300_000;

/** Gives `take` the sample again and again, in packets. The result is in MB per CPU second. */
export function throughput(sample, take) {
  const bytes = Buffer.alloc(SAMPLE_BYTES, sample);
  const start = process.threadCpuUsage();
  const used = () => Object.values(process.threadCpuUsage(start)).reduce((a, b) => a + b);
  let total = 0;
  for (; total % (16 * PACKET_BYTES) !== 0 || used() < CPU_MICROSECONDS; total += PACKET_BYTES) {
    const at = total % SAMPLE_BYTES;
    take(bytes.subarray(at, at + PACKET_BYTES));
  }
  return Math.round(total / used());
}
