/**
 * Each large buffer brings the next full collection nearer. This gives a function that lends the same one each time, so
 * its bytes are valid only until the next call.
 */
export function newScratch(): (length: number) => Buffer {
  let buffer = Buffer.alloc(0);
  return (length) => {
    if (buffer.length < length) buffer = Buffer.allocUnsafeSlow(2 * length);
    return buffer.subarray(0, length);
  };
}
