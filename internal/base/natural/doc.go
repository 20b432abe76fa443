// Package natural sorts names as people do.
package natural
