/** Joins without resolving `..`, whose meaning depends on links that we cannot see. */
export function below(directory: string, name: string): string {
  return directory.endsWith('/') ? directory + name : `${directory}/${name}`;
}
