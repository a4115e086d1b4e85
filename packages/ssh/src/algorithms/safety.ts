export type SafetyRating = 'broken' | 'weak' | 'medium' | 'strong';

/** The lowest safety that is not weak. */
export const DEFAULT_MIN_SAFETY = 26;

export function safetyRating(safety: number): SafetyRating {
  if (safety >= 50) return 'strong';
  if (safety >= DEFAULT_MIN_SAFETY) return 'medium';
  return safety >= 20 ? 'weak' : 'broken';
}

/** RFC 9142 §1.2.2: 2048 bits give 112 bits of security, the least that is acceptable, and 3072 give 128. */
const MODULUS_STEPS = [
  { bits: 8192, safety: 60 },
  { bits: 6144, safety: 58 },
  { bits: 4096, safety: 55 },
  { bits: 3072, safety: 50 },
  { bits: 2048, safety: 40 },
  { bits: 1536, safety: 22 },
  { bits: 1024, safety: 15 },
];

/** The safety of an RSA, DSA or DH modulus. Some generators make one a bit short; it counts as its nominal size. */
export function safetyOfModulus(bits: number): number {
  return MODULUS_STEPS.find((step) => bits + 1 >= step.bits)?.safety ?? 0;
}
