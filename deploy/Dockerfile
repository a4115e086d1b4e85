# From the root of the checkout: docker build -f deploy/Dockerfile -t sallyport .

# The official image, at the version that package.json pins. Its Node builds and runs the gateway.
FROM node:26.10.0-bookworm-slim AS base
ENV SALLYPORT_NO_NPM_NODE=1

FROM base AS build
WORKDIR /src
COPY . .
RUN npm ci --ignore-scripts --no-audit --no-fund && npm run build
RUN rm -rf node_modules && npm ci --omit=dev --workspaces=false --ignore-scripts --no-audit --no-fund
RUN mkdir -p /out/bin /out/lib/sallyport \
    && rm -rf node_modules/.bin \
    && mv LICENSE package.json bin dist node_modules /out/lib/sallyport/ \
    && chmod -R a+rX /out \
    && ln -s ../lib/sallyport/bin/sallyport.js /out/bin/sallyport

FROM base
RUN useradd --uid 10022 --user-group --no-create-home --home-dir /var/lib/sallyport --shell /usr/sbin/nologin sallyport \
    && install -d -o sallyport -g sallyport -m 0700 /var/lib/sallyport
COPY --from=build /out/ /usr/local/
# The API stays on the container's loopback until admin.listen says otherwise.
ENV SALLYPORT_DATA_DIR=/var/lib/sallyport SALLYPORT_SSH_LISTEN=0.0.0.0:2222
USER 10022:10022
VOLUME /var/lib/sallyport
EXPOSE 2222 8022
HEALTHCHECK --start-period=15s --timeout=10s CMD ["sallyport", "status"]
ENTRYPOINT ["sallyport"]
CMD ["serve"]
