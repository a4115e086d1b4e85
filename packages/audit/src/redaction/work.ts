/** Tests read this to see that the work grows no faster than the input. */
export const work = { steps: 0 };
