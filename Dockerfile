# Where the Go image cannot be pulled, scripts/build-image.sh builds the same
# image with the host's Go. It reuses everything from "FROM scratch" on.
ARG GO_IMAGE=golang:1.26
FROM $GO_IMAGE AS build
WORKDIR /src
COPY go.mod go.sum ./
RUN go mod download
COPY . .
ARG VERSION=dev
RUN scripts/build-image.sh --stage /image

FROM scratch
COPY --from=build /image/root /
# A new volume takes the owner of the directory that it is mounted on.
COPY --from=build --chown=65532:65532 /image/writable /
USER 65532:65532
ENV PATH=/bin
CMD ["d3ctl", "--help"]
