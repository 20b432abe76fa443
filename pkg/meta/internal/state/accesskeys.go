package state

import (
	"github.com/d3store/d3store/api"
	"github.com/d3store/d3store/internal/base/fault"
)

// maxAccessKeys is the most access keys that a cluster may have. It keeps their list in one
// message.
const maxAccessKeys = 5000

// AccessKey returns a key with its secret.
func (tx *Tx) AccessKey(id string) (*api.AccessKey, error) {
	key := &api.AccessKey{}
	if !tx.get(accessKeysTable, []byte(id), key) {
		return nil, noAccessKey(id)
	}
	return key, nil
}

func noAccessKey(name string) error {
	return fault.Errorf(api.Reason_REASON_NO_ACCESS_KEY, "there is no access key %.80q; `d3ctl key ls` lists them, and `d3ctl key create NAME` makes one", name)
}

// AccessKeys returns every key, without its secret.
func (tx *Tx) AccessKeys() []*api.AccessKey {
	var keys []*api.AccessKey
	for _, value := range tx.scan(accessKeysTable, nil, nil) {
		key := &api.AccessKey{}
		tx.decode(accessKeysTable, value, key)
		key.Secret = ""
		keys = append(keys, key)
	}
	return keys
}

func (tx *Tx) createAccessKey(key *api.AccessKey) (*api.CreateAccessKeyResponse, error) {
	if err := checkName("key id", key.GetId()); err != nil {
		return nil, err
	}
	keys := tx.AccessKeys()
	if len(keys) >= maxAccessKeys {
		return nil, fault.Refused("the cluster has %d access keys, which is the limit; remove one first", len(keys))
	}
	for _, other := range keys {
		if other.Name == key.Name || other.Id == key.Name || other.Id == key.Id {
			return nil, fault.Refused("there is an access key named %q already; choose another name, or remove it first", key.Name)
		}
	}
	key.CreatedUnixNano = tx.unixNano
	tx.put(accessKeysTable, []byte(key.Id), key)
	return &api.CreateAccessKeyResponse{Key: key}, nil
}

func (tx *Tx) deleteAccessKey(name string) error {
	for _, key := range tx.AccessKeys() {
		if key.Name == name || key.Id == name {
			tx.remove(accessKeysTable, []byte(key.Id))
			return nil
		}
	}
	return noAccessKey(name)
}
