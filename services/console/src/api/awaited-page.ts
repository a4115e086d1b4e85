// A notice links to a request's page. A sign-in by a one-time link ends at `/`, and often in another tab, so the
// browser keeps the page that waits for it.
const KEY = 'sallyport.awaited';
const KEPT_MS = 15 * 60_000;
const REQUEST_PAGE = /^\/requests\/[\w-]+$/;

export function keepAwaitedPage(page: string): void {
  if (REQUEST_PAGE.test(page)) localStorage.setItem(KEY, `${Date.now() + KEPT_MS} ${page}`);
}

/** Gives it once. */
export function takeAwaitedPage(): string | undefined {
  const [until, page = ''] = localStorage.getItem(KEY)?.split(' ') ?? [];
  localStorage.removeItem(KEY);
  return Number(until) > Date.now() && REQUEST_PAGE.test(page) ? page : undefined;
}
