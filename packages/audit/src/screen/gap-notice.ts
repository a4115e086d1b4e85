/** Stands in the index where a screen was not followed. A search for the notice of a stream's gap finds it too. */
export const SCREEN_GAP_NOTICE =
  '[some changes of the screen from here on came too fast to be indexed: an edited line may be missing]';
