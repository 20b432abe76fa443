// Package deploy tests the ways to install and run d3store, as an operator would.
// Those that need more than Go are behind a build tag:
//
//	docker  Docker and Compose: the image and docker-compose.yml
//	netns   root, iproute2 and systemd-nspawn: the manual's systemd commands, on twelve hosts
//	debian  the same, and dpkg: the Debian package, and `go install`
//
// The hosts are throw-away containers with a network of their own; nothing is
// installed on the machine that runs the tests.
package deploy
