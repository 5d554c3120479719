package wire

import "encoding/binary"

// VLANTagLen is how much longer a tag makes a frame.
const VLANTagLen = 4

// A VLANID names a virtual LAN (IEEE 802.1Q). In a tag, zero means that it gives only a priority.
type VLANID uint16

// MaxVLANID is the highest ID that a VLAN can have.
const MaxVLANID VLANID = 4094

// IsTag reports whether t starts a VLAN tag, of a customer or of a provider.
func (t EtherType) IsTag() bool { return t == EtherTypeVLAN || t == EtherTypeServiceVLAN }

// A VLANTag is a view of what follows the EtherType of a tag.
type VLANTag []byte

// ParseVLANTag returns the view of b.
func ParseVLANTag(b []byte) (VLANTag, error) {
	if len(b) < VLANTagLen {
		return nil, ErrTruncated
	}
	return b, nil
}

// PutVLANTag writes a tag of the default priority over the start of b.
func PutVLANTag(b []byte, id VLANID, t EtherType) {
	binary.BigEndian.PutUint32(b, uint32(id)<<16|uint32(t))
}

// ID returns the VLAN.
func (t VLANTag) ID() VLANID { return VLANID(binary.BigEndian.Uint16(t) & 0x0fff) }

// Type returns the EtherType of the payload.
func (t VLANTag) Type() EtherType { return EtherType(binary.BigEndian.Uint16(t[2:])) }

// Payload returns what follows the tag.
func (t VLANTag) Payload() []byte { return t[VLANTagLen:] }
