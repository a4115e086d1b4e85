/** A sink rejects with this when the user is so far over a limit that the chunk was not stored. The message is for them. */
export class NoRoom extends Error {}
