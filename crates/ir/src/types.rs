//! The types of values.

crate::named_enum! {
    /// Integers carry no sign; operations do. An address is an `I64`.
    Type {
        I8 "i8",
        I16 "i16",
        I32 "i32",
        I64 "i64",
        F32 "f32",
        F64 "f64",
        I8x16 "i8x16",
        I16x8 "i16x8",
        I32x4 "i32x4",
        I64x2 "i64x2",
        F32x4 "f32x4",
        F64x2 "f64x2",
    }
}

impl Type {
    /// The type of an address.
    pub const PTR: Type = Type::I64;

    pub fn bytes(self) -> u32 {
        match self {
            Type::I8 => 1,
            Type::I16 => 2,
            Type::I32 | Type::F32 => 4,
            Type::I64 | Type::F64 => 8,
            _ => 16,
        }
    }

    pub fn bits(self) -> u32 {
        self.bytes() * 8
    }

    /// Whether this is a scalar integer.
    pub fn is_int(self) -> bool {
        matches!(self, Type::I8 | Type::I16 | Type::I32 | Type::I64)
    }

    /// Whether this is a scalar float.
    pub fn is_float(self) -> bool {
        matches!(self, Type::F32 | Type::F64)
    }

    pub fn is_vector(self) -> bool {
        self.bytes() == 16
    }

    /// The type of one lane. A scalar is its own lane.
    pub fn lane(self) -> Type {
        match self {
            Type::I8x16 => Type::I8,
            Type::I16x8 => Type::I16,
            Type::I32x4 => Type::I32,
            Type::I64x2 => Type::I64,
            Type::F32x4 => Type::F32,
            Type::F64x2 => Type::F64,
            scalar => scalar,
        }
    }

    pub fn lanes(self) -> u32 {
        self.bytes() / self.lane().bytes()
    }

    /// The 128-bit vector with this type's lanes.
    pub fn vector(self) -> Type {
        match self {
            Type::I8 => Type::I8x16,
            Type::I16 => Type::I16x8,
            Type::I32 => Type::I32x4,
            Type::I64 => Type::I64x2,
            Type::F32 => Type::F32x4,
            Type::F64 => Type::F64x2,
            vector => vector,
        }
    }

    /// The integer type of the same shape.
    pub fn as_int(self) -> Type {
        match self {
            Type::F32 => Type::I32,
            Type::F64 => Type::I64,
            Type::F32x4 => Type::I32x4,
            Type::F64x2 => Type::I64x2,
            int => int,
        }
    }

    pub fn int_of_bytes(bytes: u64) -> Option<Type> {
        [Type::I8, Type::I16, Type::I32, Type::I64]
            .into_iter()
            .find(|ty| u64::from(ty.bytes()) == bytes)
    }

    /// The type that comparing two values of this type gives.
    pub fn truth(self) -> Type {
        if self.is_vector() { self.as_int() } else { Type::I8 }
    }

    /// The low bits of `bits` that fit in a lane.
    pub fn truncate(self, bits: u64) -> u64 {
        bits & (u64::MAX >> (64 - self.lane().bits()))
    }

    /// The low bits of `bits` that fit in a lane, read as a signed number.
    pub fn sign_extend(self, bits: u64) -> i64 {
        let spare = 64 - self.lane().bits();
        ((bits << spare) as i64) >> spare
    }

    pub fn signed_min(self) -> i64 {
        i64::MIN >> (64 - self.lane().bits())
    }

    pub fn signed_max(self) -> i64 {
        !self.signed_min()
    }
}
