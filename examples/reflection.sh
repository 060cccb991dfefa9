#!/bin/sh
# A forecast with no client code and no .proto file: buf asks the server for its API.
#
#     examples/reflection.sh SPY
set -eu

buf curl --protocol grpc --http2-prior-knowledge \
    ${VOLCAST_TOKEN:+--header "authorization: Bearer $VOLCAST_TOKEN" --reflect-header '*'} \
    --data "{\"symbol\": \"$1\"}" \
    "http://${VOLCAST_SERVER:-127.0.0.1:50051}/volcast.v1.VolcastService/GetForecast"
