package rig

import (
	"strings"
)

const gatewayProgram = "s3gateway"

// AddGateway returns an S3 gateway that is listening.
func (c *Cluster) AddGateway(flags ...string) *Process {
	c.TB.Helper()
	p := c.NewProcess(gatewayProgram, "s3")
	p.Flags = append(p.Flags, "--meta", strings.Join(c.MetaAddresses(), ","))
	p.Flags = append(p.Flags, flags...)
	p.Start()
	p.WaitForLog("listening")
	return p
}

// Key is an access key.
type Key struct {
	ID     string `json:"access_key"`
	Secret string `json:"secret_key"`
}

// NewKey makes an access key. The arguments are those of `d3ctl key create`.
func (c *Cluster) NewKey(args ...string) (key Key) {
	c.TB.Helper()
	c.JSON(&key, append([]string{"key", "create"}, args...)...)
	return key
}
